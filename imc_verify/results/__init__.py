"""The public types of results, and their `repr`, HTML, data frame and picture.

This package lies below `checking`, which builds the results. The reports of a whole run are in
`output`, above it.
"""
