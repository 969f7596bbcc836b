"""Grantline answers "may this subject do this here?"."""
