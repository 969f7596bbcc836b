"""The page that asks a question and draws its answer."""
