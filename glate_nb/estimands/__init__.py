"""One module for each family of questions, as plain functions of a fit's scores."""
