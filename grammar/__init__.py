"""The lark grammars of the PRISM language."""
