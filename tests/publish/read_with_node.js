// Uses the server as an integrator's node-opcua client would, and prints what it saw as JSON.
// Arguments: a folder for this client's certificate, and the endpoint.
// The lines "burst" and "cut" ask the test for 3,000 steps at once, and for a lost connection.
const opcua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const { AttributeIds, TimestampsToReturn } = opcua;
const node = (name) => `ns=2;s=${name}`;
const names = (references) => references.map((reference) => reference.browseName.name);
const call = (session, request) => new Promise((resolve, reject) =>
  session.performMessageTransaction(request, (error, reply) => (error ? reject(error) : resolve(reply))));

async function until(condition) {
  while (!condition()) await new Promise((resolve) => setTimeout(resolve, 10));
}

async function follow(subscription, name, parameters = {}) {
  const asked = { samplingInterval: 0, queueSize: 10000, ...parameters };
  const target = { nodeId: node(name), attributeId: AttributeIds.Value };
  const item = opcua.ClientMonitoredItem.create(subscription, target, asked, TimestampsToReturn.Both);
  const seen = [];
  item.on("changed", (value) => seen.push(value));
  await new Promise((resolve, reject) => item.on("initialized", resolve).on("err", reject));
  return { item, seen, numbers: () => seen.map((value) => value.value.value) };
}

async function readAndBrowse(client, session) {
  const read = async (nodeId, more) =>
    (await session.read({ nodeId, attributeId: AttributeIds.Value, ...more })).value.value;
  const nodesToRead = [{ nodeId: node("Sequence"), attributeId: AttributeIds.Value }];
  const request = new opcua.ReadRequest({ nodesToRead, timestampsToReturn: TimestampsToReturn.Server });
  const [stamped] = (await call(session, request)).results;
  const children = (await session.browse(node("Windobs"))).references;
  const many = await session.browse(Array(100).fill(node("Health.Torsion")).map((nodeId, i) =>
    ({ nodeId: i < 15 ? node("Windobs") : nodeId, browseDirection: 2, resultMask: 63 })));
  session.requestedMaxReferencesPerNode = 5;
  const inPages = await opcua.browseAll(session,
    { nodeId: node("Windobs"), referenceTypeId: "HierarchicalReferences", includeSubtypes: true, resultMask: 63 });
  const second = await client.createSession();
  const secondSession = (await second.read({ nodeId: node("Turbine") })).value.value;
  await second.close();
  return {
    unit: (await read(node("WindSpeed.EngineeringUnits"))).displayName.text,
    names: names(children),
    namesInPages: names(inPages.references),
    browsedAtOnce: many.filter((result) => result.references.length && !result.continuationPoint).length,
    range: await read("i=2255", { indexRange: "2" }),
    timestamps: [Boolean(stamped.sourceTimestamp), Boolean(stamped.serverTimestamp)],
    sampleRate: await read("i=2272"),
    eventNotifier: await read("i=2253", { attributeId: AttributeIds.EventNotifier }),
    secondSession,
  };
}

async function main([rootFolder, endpoint]) {
  const client = opcua.OPCUAClient.create({
    connectionStrategy: { maxRetry: 20, initialDelay: 10, maxDelay: 100 },
    clientCertificateManager: new OPCUACertificateManager({ rootFolder }),
    defaultSecureTokenLifetime: 2e9,
  });
  const report = { losses: 0 };
  client.on("connection_lost", () => report.losses++);
  await client.connect(endpoint);
  report.tokenLifetime = client._secureChannel.activeSecurityToken.revisedLifetime;
  const session = await client.createSession();
  Object.assign(report, await readAndBrowse(client, session));

  const subscribe = (requestedPublishingInterval) => session.createSubscription2(
    { requestedPublishingInterval, requestedMaxKeepAliveCount: 5000 / requestedPublishingInterval, publishingEnabled: true });
  const [quick, slow] = [await subscribe(10), await subscribe(1000)];
  const began = Date.now();
  const quality = await follow(quick, "Quality");
  const wind = await follow(quick, "WindSpeed");
  const sampled = await follow(quick, "Sequence", { samplingInterval: 500, queueSize: 0 });
  const filter = new opcua.DataChangeFilter({ trigger: 1, deadbandType: 2, deadbandValue: 1 });
  const mean = await follow(quick, "MeanWindSpeed", { filter });
  const backlog = await follow(slow, "Sequence");
  await follow(slow, "SampleTime");
  console.log("burst");
  await until(() => backlog.seen.length > 3030);
  await slow.terminate();
  const good = wind.seen.find((value) => value.statusCode.name === "Good");
  Object.assign(report, {
    wind: good.value.value,
    measuredAt: good.sourceTimestamp / 1000,
    revised: [sampled.item.result.revisedSamplingInterval, sampled.item.result.revisedQueueSize],
    slowSamples: sampled.seen.length,
    seconds: (Date.now() - began) / 1000,
    falls: quality.numbers().filter(Boolean).length,
    percent: mean.numbers(),
    backlog: backlog.numbers(),
  });

  const sessionId = session.sessionId.toString();
  // On a busy machine a Republish can come too late, so a gap gets two more chances.
  for (report.cuts = 1; ; report.cuts++) {
    const steps = await follow(quick, "Sequence");
    await until(() => steps.seen.length > 5);
    const restored = new Promise((resolve) => client.once("connection_reestablished", resolve));
    console.log("cut");
    await restored;
    const now = (await session.read({ nodeId: node("Sequence") })).value.value;
    await until(() => steps.numbers().at(-1) > now + 5);
    const numbers = (report.acrossTheCut = steps.numbers());
    if (report.cuts === 3 || new Set(numbers).size > numbers.at(-1) - numbers[0]) break;
  }
  report.sameSession = session.sessionId.toString() === sessionId;
  await session.close();
  await client.disconnect();
  process.stdout.write(`${JSON.stringify(report)}\n`, () => process.exit(0));
}

main(process.argv.slice(2));
