name: refund
description: Asks the staff to refund an order in full, and gives their decision. That can take days.
inputs:
  order: {type: string}
  email: {type: string, description: The buyer's mail address.}
  reason: {type: string, description: What the buyer says is wrong.}
nodes:
  order: # the amount comes from the shop, and never from the model
    use: include
    with: {recipe: find-order, input: {order: "{{ input.order }}", email: "{{ input.email }}"}}
  asked: # a buyer can write again while the first request waits
    use: state
    after: order
    with: {key: "{{ input.order }}", op: add}
  again:
    use: fail
    after: asked
    if: data > 1
    with: {code: asked_before, message: "A refund of order {{ input.order }} has been asked for already."}
  review:
    use: approval
    after: asked
    if: data == 1
    with: {message: "Refund {{ nodes.order.price }} for order {{ input.order }}? {{ input.reason }}"}
  pay:
    use: notify # in a real shop, a call to its payment service
    after: review.approved
    with: {title: "Refund {{ nodes.order.price }} for order {{ input.order }}"}
output:
  refunded: "{{ nodes.order.price if nodes.pay is defined else 0 }}"
