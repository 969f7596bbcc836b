"""The routes that change the policy and the facts, each with the GET of its path."""
