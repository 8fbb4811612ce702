"""`streamq demo`: runs the real monitor on synthetic traffic from a built-in broker."""
