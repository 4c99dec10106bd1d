name: expense-claim
description: Claim back what you spent. Finance answers within a week.
start: [{form: {}}]
inputs:
  name: {type: string, title: Your name}
  amount: {type: number, minimum: 1, title: Amount in euros}
  purpose: {enum: [travel, meals, equipment]}
  receipt: {type: file, description: A photo or a PDF.}
nodes:
  tell:
    use: http
    with:
      url: https://chat.example.com/finance
      multipart:
        text: "{{ input.name }} claims {{ input.amount }} euros. Decide at {{ links.review }}"
        attachment: "{{ input.receipt }}"
  review:
    use: approval
    after: tell
    with:
      message: "Pay {{ input.name }} {{ input.amount }} euros for {{ input.purpose }}?"
      timeout: 7d
      form:
        required: [account]
        properties:
          account: {type: string, pattern: "^[0-9]{4}$", description: The four digits of the cost account.}
  pay:
    use: http
    after: review.approved
    with:
      url: https://books.example.com/payments
      json: {to: "{{ input.name }}", amount: "{{ input.amount }}", account: "{{ data.values.account }}"}
  overdue:
    use: notify
    after: review.error
    with: {title: "Nobody looked at the claim of {{ input.name }}", level: warning}
output:
  paid: "{{ nodes.pay is defined }}"
  receipt: "{{ input.receipt.name }}"
