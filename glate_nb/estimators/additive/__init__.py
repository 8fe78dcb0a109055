"""The estimators for crossed fixed effects: an instrument that is random given them, and one that switches on."""
