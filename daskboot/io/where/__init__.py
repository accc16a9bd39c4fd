"""Keeping only the rows that match a condition. No part of a condition is ever run as code."""
