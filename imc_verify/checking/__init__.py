"""From a property to a result: its operators as questions, and arithmetic over their answers."""
