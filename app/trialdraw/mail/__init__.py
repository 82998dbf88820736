"""Mail, sent over SMTP by the job queue."""
