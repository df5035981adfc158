"""Experiments over the parts of the pipeline: the papers, searches and the audit."""
