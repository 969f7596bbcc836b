"""What auditors read: lists of entries, the export, what a user holds, and the change log."""
