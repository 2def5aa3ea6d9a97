"""Whether error bars cover, and how often warnings are false."""
