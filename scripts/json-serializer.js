/** Takes the place of phoenix's serializer in the bundles. */
export default {
  encode: (frame, send) =>
    send(JSON.stringify([frame.join_ref, frame.ref, frame.topic, frame.event, frame.payload])),
  decode(text, take) {
    if (typeof text !== 'string') return;
    const parts = JSON.parse(text);
    take({ join_ref: parts[0], ref: parts[1], topic: parts[2], event: parts[3], payload: parts[4] });
  },
};
