"""Parts that can be built into something: superelements, and their assembly."""
