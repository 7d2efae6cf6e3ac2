// Subscribes with node-opcua, and prints the first good wind speed and its unit as JSON.
// Arguments: the endpoint, and a folder for this client's certificate.
const opcua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

async function main([endpoint, rootFolder]) {
  const client = opcua.OPCUAClient.create({
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager: new OPCUACertificateManager({ rootFolder }),
  });
  await client.connect(endpoint);
  const session = await client.createSession();
  const index = (await session.readNamespaceArray()).indexOf("urn:windobs");
  const node = (name) => ({ nodeId: `ns=${index};s=${name}`, attributeId: opcua.AttributeIds.Value });

  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 10,
    publishingEnabled: true,
  });
  const item = await subscription.monitor(node("WindSpeed"), { queueSize: 10 }, opcua.TimestampsToReturn.Both);
  const wind = await new Promise((resolve) =>
    item.on("changed", (value) => value.statusCode.name === "Good" && resolve(value)));
  const unit = await session.read(node("WindSpeed.EngineeringUnits"));
  const children = await session.browse(node("Windobs").nodeId);
  console.log(JSON.stringify({
    wind: wind.value.value,
    measuredAt: wind.sourceTimestamp / 1000,
    unit: unit.value.value.displayName.text,
    names: children.references.map((reference) => reference.browseName.name),
  }));
  await session.close();
  await client.disconnect();
}

main(process.argv.slice(2)).then(() => process.exit(0));
