"""The void's sizes and connections: what one block knows of them, and how blocks are joined."""
