"""Figures of results and of recordings. Importing one of these imports matplotlib."""
