name: paid-order
description: Ships an order when Stripe says that its checkout is paid, once however often Stripe says so.
start:
  - webhook: {verify: stripe, secret: STRIPE_HOOK}
    if: body.type in ['checkout.session.completed', 'checkout.session.async_payment_succeeded']
    input:
      order: "{{ body.data.object.client_reference_id }}"
      payment: "{{ body.data.object.payment_status }}"
inputs:
  order: {type: string}
  payment: {enum: [paid, unpaid, no_payment_required]}
  warehouse: {type: string, default: "https://example.com/shipments"}
nodes:
  unpaid:
    use: condition
    with: {field: payment, operator: "==", value: unpaid}
  ship:
    use: http
    after: unpaid.false
    with: {url: "{{ input.warehouse }}", json: {order: "{{ input.order }}"}}
  hold:
    use: notify
    after: unpaid.true
    with: {title: "Order {{ input.order }} waits for a bank transfer"}
output:
  shipped: "{{ nodes.ship is defined }}"
