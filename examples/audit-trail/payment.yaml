name: payment
description: Charges a card and sends a receipt. Triggers write an audit trail beside it, and leave its graph alone.
inputs:
  order: {type: string}
  api: {type: string}
nodes:
  charge: {use: http, with: {url: "{{ input.api }}/charges", json: {order: "{{ input.order }}"}}}
  receipt: {use: http, after: charge, with: {url: "{{ input.api }}/receipts", json: "{{ data }}"}}
triggers:
  charged:
    on: node-completed
    node: charge
    run: audit-entry
    input: {order: "{{ input.order }}", what: "charged as {{ nodes.charge.id }}"}
    wait: true
  went_wrong:
    on: node-failed
    run: audit-entry
    input: {order: "{{ input.order }}", what: "{{ event.nodeId }} failed: {{ event.errorMessage }}"}
    wait: true
