"""Task and consumer lanes: what each wants, and why it waits."""
