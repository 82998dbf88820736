"""Connections to outside systems: webhooks, REDCap and OpenClinica."""
