"""`multi(…)`: what one randomised policy can guarantee for several objectives at once."""
