// A PLC on node-opcua, which allows two nodes in a read and trusts only FOLDER/trusted.
// Usage: node node_plc.js PORT FOLDER CERTIFICATE KEY. It prints "up", and then each login.
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");
const { OPCUAServer } = require("node-opcua-server");

const [port, rootFolder, certificateFile, privateKeyFile] = process.argv.slice(2);

async function serve() {
  const store = new OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: false });
  const server = new OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    certificateFile,
    privateKeyFile,
    serverInfo: { applicationUri: "urn:plc" },
    serverCapabilities: { operationLimits: { maxNodesPerRead: 2 } },
    serverCertificateManager: store,
    userCertificateManager: store,
    userManager: { isValidUser: (name, password) => (console.log("login", name), password === "right") },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const add = (name, dataType, value, keys = {}) =>
    space.getOwnNamespace().addVariable({
      organizedBy: space.rootFolder.objects, browseName: name, nodeId: `s=${name}`, dataType, value, ...keys,
    });
  const range = space.constructExtensionObject(space.findDataType("Range"), { low: 1, high: 43 });
  add("Counter", "UInt32", { dataType: "UInt32", value: 7 });
  add("Pitch", "Float", { dataType: "Float", arrayType: "Array", value: [4, 5, 6] }, { valueRank: 1 });
  add("Torque", "Range", { dataType: "ExtensionObject", value: range });
  await server.start();
  console.log("up");
}

serve();
