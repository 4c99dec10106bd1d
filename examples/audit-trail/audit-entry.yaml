name: audit-entry
description: Writes one line of the audit trail.
inputs:
  order: {type: string}
  what: {type: string}
nodes:
  write: {use: notify, with: {title: "Order {{ input.order }}: {{ input.what }}"}}
