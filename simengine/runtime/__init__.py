"""The timeline, the strategies that it calls, and what they see."""
