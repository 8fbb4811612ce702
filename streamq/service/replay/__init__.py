"""`streamq replay`: what a live monitor would have alerted on and decided, given past events."""
