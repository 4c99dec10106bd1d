name: twilio-message
description: Sends a text message through Twilio, and waits until it is known whether it arrived.
inputs:
  account: {type: string, description: "The account's SID"}
  from: {type: string}
  to: {type: string}
  text: {type: string}
nodes:
  send:
    use: http
    with:
      url: "https://api.twilio.com/2010-04-01/Accounts/{{ input.account }}/Messages.json"
      headers: {Authorization: "Basic {{ (input.account ~ ':' ~ secrets.TWILIO_TOKEN) | b64encode }}"}
      form:
        From: "{{ input.from }}"
        To: "{{ input.to }}"
        Body: "{{ input.text }}"
        StatusCallback: "{{ node.callback_url }}"
    # A callback is a form with `MessageStatus`. The first reply and the polls are JSON with `status`.
    pending:
      done: body.MessageStatus | default(body.status) in ['delivered', 'read', 'undelivered', 'failed', 'canceled']
      failed: body.MessageStatus | default(body.status) not in ['delivered', 'read']
      poll_url: "Messages/{{ reply.body.sid }}.json"
      poll_interval: 5m
output:
  sid: "{{ nodes.send.MessageSid | default(nodes.send.sid) }}"
