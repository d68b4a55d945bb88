"""Settling a case for money: the price list, offers, invoices, payments, and the license that paying makes."""
