name: support-desk
description: Ask about an order, or for a refund.
start: [{chat: {}}]
inputs:
  message: {type: string}
  sessionId: {type: string}
nodes:
  desk:
    use: llm
    with:
      provider: openai
      model: gpt-6-luna
      connection: openai # which has the key
      system: >-
        You answer for a shop that sells pots and pans. Ask for the order's number and the buyer's mail address, and
        look the order up before you say anything about it. Never promise a refund that `refund` has not confirmed.
      prompt: "{{ input.message }}"
      tools: [find-order, refund]
      max_rounds: 10
      memory: "{{ input.sessionId }}"
      memory_ttl: 30d
