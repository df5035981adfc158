"""Versions, promotion and lineage."""
