use gass_core::internal::bucket::{AwsFile, AwsSettings};
use gass_core::transfer::CredentialError;

const CREDENTIALS: &str = "[default]\naws_access_key_id = ID\naws_secret_access_key = a/b+c=#d # why\n\n\
    ; a session\n[work]\naws_access_key_id=\"ID2\"\naws_secret_access_key=S2\naws_session_token=T\n";
const CONFIG: &str = "[default]\ns3 =\n  endpoint_url = http://nested:1\nregion = eu-west-1\n\
    [profile work]\nservices = own\nendpoint_url = http://general\n\
    [services own]\ns3 =\n  endpoint_url = https://ceph\n[profile role]\nrole_arn = arn\n";

fn resolve(
    variables: &[(&str, &str)],
    save: fn(&str) -> Vec<u8>,
) -> Result<AwsSettings, CredentialError> {
    let variables = variables.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    AwsSettings::resolve(
        &variables,
        &AwsFile::from_saved(&save(CREDENTIALS))?,
        &AwsFile::from_saved(&save(CONFIG))?,
    )
}

fn summary(settings: AwsSettings) -> String {
    let keys = settings.keys.unwrap();
    format!(
        "{} {} {:?} {} {}",
        keys.id,
        keys.secret,
        keys.token,
        settings.region,
        settings.endpoint.unwrap()
    )
}

#[test]
fn variables_come_before_profiles_however_those_were_saved() {
    let ways: [fn(&str) -> Vec<u8>; 4] = [
        |text| text.into(),
        |text| format!("\u{feff}{}", text.replace('\n', " \t\r\n")).into(),
        |text| text.lines().flat_map(|line| format!("  {line}\n\n").into_bytes()).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    let own = [
        ("AWS_ACCESS_KEY_ID", "V"),
        ("AWS_SECRET_ACCESS_KEY", "W\r"),
        ("AWS_REGION", "r"),
        ("AWS_ENDPOINT_URL", "http://v"),
    ];
    for save in ways {
        let found = [&[][..], &[("AWS_PROFILE", "work")], &own]
            .map(|it| summary(resolve(it, save).unwrap()));
        assert_eq!(
            found,
            [
                "ID a/b+c=#d None eu-west-1 http://nested:1/",
                "ID2 S2 Some(\"T\") us-east-1 https://ceph/",
                "V W None r http://v/"
            ]
        );
    }
}

#[test]
fn a_mistake_is_named_and_no_secret_is_quoted() {
    for (variable, value, cause) in [
        ("AWS_PROFILE", "typo", "no profile 'typo'"),
        ("AWS_PROFILE", "role", "uses role_arn"),
        ("AWS_SECRET_ACCESS_KEY", "hidden", "but not AWS_ACCESS_KEY_ID"),
        ("AWS_SESSION_TOKEN", "hid\nden", "not visible ASCII"),
        ("AWS_REGION", "a/b", "a region has"),
        ("AWS_ENDPOINT_URL", "localhost:7480", "http://HOST"),
        ("AWS_ENDPOINT_URL", "http://a:hidden@host", "http://HOST"),
    ] {
        let error = resolve(&[(variable, value)], |it| it.into())
            .and_then(|it| it.keys)
            .unwrap_err()
            .to_string();
        assert!(error.contains(cause) && !error.contains("hid"), "{error}");
    }
    assert_eq!(
        AwsFile::from_saved(b"[a]\nhidden").unwrap_err().to_string(),
        "line 2 is neither [profile] nor name = value"
    );
    let nothing =
        AwsSettings::resolve(&Default::default(), &AwsFile::default(), &AwsFile::default());
    assert_eq!(nothing.unwrap().keys, Err(CredentialError::NoAwsKeys));
}
