"""The map viewer: a read-only web server over one project, and its page."""
