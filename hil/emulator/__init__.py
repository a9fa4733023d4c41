"""Emulated boards, wired to any plant.

Pi-Plates are emulated at the SPI level, and mirror what the vendor's library expects. So they test the drivers and all
above, but not firmware, relays or noise. Any other board is emulated in the place of its driver.
"""
