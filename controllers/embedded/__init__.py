"""Controllers as C99 for small targets, with static memory and no library. It may use all of `controllers`."""
