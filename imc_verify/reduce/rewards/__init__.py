"""The reductions of rewards that are negative, discounted, or depend on the successor."""
