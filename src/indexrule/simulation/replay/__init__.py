"""Recorded jobs and cases, served again under another policy."""
