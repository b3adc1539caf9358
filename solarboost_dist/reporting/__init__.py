"""What people look at: `info`, the operator's page, and plots."""
