"""A model for regression suites, with two properties that have closed forms."""

COIN = """dtmc
const int N;
const double heads = 0.5;
module m
  run : [0..N];
  over : bool;
  [] !over & run<N -> [heads, 0.75] : (run'=run+1) + [0.25, 0.5] : (over'=true);
  [] over | run=N -> true;
endmodule
rewards true : 1; endrewards
"""
LEAST = "Pmin=? [ F run=N ]"
"""0.5^N."""
RANGE = "P=? [ F run=N ]"
"""From 0.5^N to 0.75^N."""
