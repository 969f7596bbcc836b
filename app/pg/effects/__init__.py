"""What a change to a governed database does: who gains, who loses, what stays open and what still fails."""
