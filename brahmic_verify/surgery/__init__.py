"""The builder, a module a step: profile, crop, dead slots, candidates, allocation, assembly."""
