name: order-approval
description: Ships small orders at once. A large one needs a person's approval within three days.
inputs:
  order: {type: string}
  total: {type: number}
  warehouse: {type: string, description: The URL that takes shipments.}
nodes:
  large:
    use: condition
    with: {field: total, operator: ">", value: 1000}
  review:
    use: approval
    after: large.true
    with: {message: "Ship order {{ input.order }}, worth {{ input.total }}?", timeout: 3d}
  ship:
    use: http
    after: [large.false, review.approved]
    with: {url: "{{ input.warehouse }}", json: {order: "{{ input.order }}"}}
  declined:
    use: notify
    after: review.rejected
    with: {title: "Order {{ input.order }} was declined"}
  overdue:
    use: notify
    after: review.error
    with: {title: "Nobody looked at order {{ input.order }}", level: warning}
output:
  shipped: "{{ nodes.ship is defined }}"
