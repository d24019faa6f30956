"""Path formulas in the forms that Storm reads."""
