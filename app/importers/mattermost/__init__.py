"""A Mattermost bulk export as a document. Where the export leaves a doubt, the reading that gives less is taken."""
