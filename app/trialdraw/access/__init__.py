"""Who may do what: roles, tokens, accounts and sign-in."""
