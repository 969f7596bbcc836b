"""The pages that edit the policy, each change after a review of its access diff."""
