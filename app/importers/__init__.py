"""Other systems' exports, turned into documents. Nothing here talks to a service or a store."""
