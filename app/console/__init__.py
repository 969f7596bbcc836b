"""The pages under /console. They call the same services as the API, and only hide what a viewer cannot use."""
