"""The routes that only read: the export, overviews and the change log."""
