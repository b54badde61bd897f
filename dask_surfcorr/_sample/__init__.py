"""From the user's arguments to a sample, and the first passes that settle what is void."""
