"""Notebooks run by papermill, the pages made from them, and the sentences in those pages."""
