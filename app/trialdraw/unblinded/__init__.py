"""The views for unblinded roles. Each read is an audit event, committed before anything is shown."""
