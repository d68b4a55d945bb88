"""Addresses here are only judged, through a stub resolver. Nothing connects to them."""

from ipaddress import IPv4Address, ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.web.address_guard import AddressGuard, AddressRefused

INTERNAL = """127.0.0.1 10.1.2.3 172.16.0.1 192.168.1.1 169.254.169.254 100.100.100.200 0.0.0.0 224.0.0.1 192.0.0.192
255.255.255.255 ::1 :: fe80::1%eth0 fd00::1 fec0::1 ff02::1 ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:a00:1::1"""


@pytest.mark.parametrize("address", INTERNAL.split())
def test_internal_addresses_are_refused_with_the_way_to_allow_them(address):
    with pytest.raises(AddressRefused, match="COPYHOUND_ALLOW_NETWORKS"):
        AddressGuard(resolver=lambda host, port: [address]).resolve("site.test", 80)


def test_only_permitted_addresses_of_a_mixed_answer_are_given():
    answer = ["10.0.0.1", "93.184.216.34", "10.9.0.1", "2606:4700::1"]
    guard = AddressGuard([ip_network("10.9.0.0/16")], lambda host, port: answer)
    assert guard.resolve("site.test", 80) == answer[1:]


@given(st.integers(0, 2**32 - 1).map(IPv4Address))
def test_an_address_is_judged_alike_in_every_spelling(address):
    guard = AddressGuard()
    assert guard.permits(str(address)) == guard.permits(f"::ffff:{address}") == guard.permits(f"64:ff9b::{address}")
