"""Sites, outcomes and a moving trial's history, from files. Each is read and judged before the lock is taken."""
