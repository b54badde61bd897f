"""The measured functions: from slabs to sums, and from sums to curves."""
